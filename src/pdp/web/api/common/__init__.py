"""What the routes of every feature share: bodies, dependencies, paging, errors and OpenAPI."""
