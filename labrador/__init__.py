"""labrador"""
