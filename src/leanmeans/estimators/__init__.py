"""The scikit-learn interface, and the only code that imports scikit-learn."""
