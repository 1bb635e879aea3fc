"""Pictures of what a store holds. Each `plot_` function draws on `ax`, or anew, and returns it."""
