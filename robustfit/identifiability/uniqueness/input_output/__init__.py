"""Short equations that every twin satisfies, from input-output equations. They make the Taylor equations easy."""
