"""The lint: finds rules that do not do what their author must have meant."""
