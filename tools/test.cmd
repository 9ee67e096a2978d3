@python "%~dp0test" %*
