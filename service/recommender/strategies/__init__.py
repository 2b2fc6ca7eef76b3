"""The strategies. Each is a choice of terms and of eligible items, with the words in which its lists are explained."""
