from flowbook_cli.main import main

main()
