"""What a training may add to plain PPO: a Lagrangian constraint, or learning the shield's corrections."""
