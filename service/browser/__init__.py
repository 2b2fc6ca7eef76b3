"""The client for web pages, which is served as /whyrec.js."""
