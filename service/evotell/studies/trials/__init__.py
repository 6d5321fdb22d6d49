"""The life of a trial: handed out, leased, told, judged anew, or withdrawn."""
