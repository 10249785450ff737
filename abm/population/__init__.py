"""People who differ from the equations: who lives with whom, who knows whom, and how readily they infect each other."""
