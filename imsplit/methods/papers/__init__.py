"""The published methods, each a short definition in terms of `imsplit.methods.parts`."""
