"""Text as search reads it: its words and measures, their languages, and what each feature is to a shopper."""
