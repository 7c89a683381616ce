"""What a projection produces: results, control variates and traces."""
