"""What the coin tosses show. A toss is independent of every disturbance, so this holds whatever the model assumes."""
