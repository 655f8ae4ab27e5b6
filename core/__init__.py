"""The model: arrays in, frozen values out."""
