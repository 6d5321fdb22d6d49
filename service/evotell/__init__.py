"""The Evotell service. Its public face is the HTTP protocol and the `evotell` command."""
