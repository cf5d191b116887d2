"""From an instance to a verdict: a method proposes, and the checker decides."""
