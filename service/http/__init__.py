"""What the routes and the middleware share: errors, headers, parsing and OpenAPI."""
