"""The experiments of the papers that our algorithms come from."""
