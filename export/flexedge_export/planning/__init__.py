"""What a campus could shed, from a few tested buildings (Triolo et al.): `flexedge plan`."""
