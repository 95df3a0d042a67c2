"""Result stores and the cache, on disk or in S3."""
