"""The XML of ECG carts and trials."""
