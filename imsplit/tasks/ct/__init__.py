"""From a sinogram to a slice."""
