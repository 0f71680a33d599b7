"""Sites with the noise that people make. Each seed draws its own strength and rate."""
