"""The numbers behind ``eqrn tail``."""
