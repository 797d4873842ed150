"""Executing runs in other processes, and saving each as it finishes."""
