"""The model and its settings: arrays in, frozen values out."""
