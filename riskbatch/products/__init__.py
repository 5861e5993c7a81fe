"""Products are legs, coupons, endings and rights: what is paid, and nothing about models."""
