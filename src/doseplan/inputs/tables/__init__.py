"""Tables as analysts save them."""
