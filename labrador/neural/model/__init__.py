"""Trained models, and drawing from them."""
