"""Long checks against the paper and R: make validate"""
