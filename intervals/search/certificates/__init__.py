"""The evidence of a search, and the file that holds it. docs/certificates.md describes the format."""
