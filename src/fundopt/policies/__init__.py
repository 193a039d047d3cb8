"""What each kind of policy decides."""
