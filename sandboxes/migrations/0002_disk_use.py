from django.db import migrations, models


class Migration(migrations.Migration):

    dependencies = [
        ('sandboxes', '0001_initial'),
    ]

    operations = [
        migrations.AddField(
            model_name='sandbox',
            name='disk_allowance',
            field=models.PositiveBigIntegerField(db_default=0, default=0, help_text='Replaces its limit while it is over that.'),
        ),
        migrations.AddField(
            model_name='sandbox',
            name='disk_bytes',
            field=models.PositiveBigIntegerField(db_default=0, default=0, help_text='As last measured.'),
        ),
        migrations.AddField(
            model_name='sandbox',
            name='disk_full_at',
            field=models.DateTimeField(help_text='When it last had no room to write.', null=True),
        ),
        migrations.AddField(
            model_name='sandbox',
            name='disk_stopped_at',
            field=models.DateTimeField(help_text='Its last stop for its size.', null=True),
        ),
    ]
