"""k-means on arrays of pixels: palettes, regions and block coding. Files belong in `io`."""
