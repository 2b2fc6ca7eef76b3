"""A soak test of the production deployment, under traffic and kills."""
