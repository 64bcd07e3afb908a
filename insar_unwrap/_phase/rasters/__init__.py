"""What every stage uses: boxes, raster arithmetic, pixel flags, whole-cycle steps and connected regions."""
