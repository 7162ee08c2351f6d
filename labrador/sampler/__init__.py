"""The methods. Each turns a `Problem` into weighted draws."""
