"""Routes: each joins some objectives to some sets, through the solvers and formulas below."""
