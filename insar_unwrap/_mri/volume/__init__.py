"""Growing one volume in space."""
