"""Routes a storm through many candidates of one SWMM model at once, by the dynamic wave."""
