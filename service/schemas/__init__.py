"""The shapes of requests and replies, as the OpenAPI schema shows them."""
