name: reproduce
