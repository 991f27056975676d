"""Training loops, Lightning, the Muon optimiser and fine-tuning."""
