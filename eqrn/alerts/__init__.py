"""From a `Tail` to a decision: warnings, their verification, and measures of risk."""
