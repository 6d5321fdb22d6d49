from evotell.cli import main

main()
