"""The interior point method whose Newton step follows the tree."""
