"""The pretrained network "rivers" as an expert: its weights, its frozen features, and its fine-tuning."""

from eqrn.forecast.experts.rivers import expert as expert
