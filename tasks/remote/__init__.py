"""Connections to databases and buckets, for loading from them and handing off to them."""
