"""Makes a design from a SWMM model hold in EPA's engine: runs its export, corrects it, and runs it again."""
