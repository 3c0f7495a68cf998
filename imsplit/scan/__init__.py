"""From a detector's readings to line integrals: counts, axis, stripes, beam hardening."""
