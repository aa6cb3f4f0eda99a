"""What the rules run. Each step takes the description of its job from `plan/`."""
