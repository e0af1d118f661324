"""What each kind of data says of the parameters."""
