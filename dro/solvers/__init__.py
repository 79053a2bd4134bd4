"""The numerical routes: arrays in, arrays out, no knowledge of sets."""
