"""The one-class objective of Yu, Huang, Dhillon and Lin exactly as they state it: B = XW, with no free vectors."""
