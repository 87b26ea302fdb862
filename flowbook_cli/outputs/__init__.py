"""Saved outputs against fresh ones: text, figures, masks, and what makes an output vary."""
